. ./deck.in
echo "year,size" >out.csv
for year in 1 2 3; do
  echo "$year,$((rate * year + $1 % 1000))" >>out.csv
done
